"""The application that `ryu-manager qos_app.app` and `qos controller` load. Wiring only."""

from typing import Any

from qos_app.controller.exits import ENVIRONMENT, leave
from qos_app.controller.launch import start_core
from qos_app.openflow import framework, wire
from qos_app.openflow.relay import Relay


class QosApp(framework.App):  # type: ignore[name-defined]
    OFP_VERSIONS = (wire.VERSION,)

    def __init__(self, *args: Any, is_hosted: bool = True, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._core, tls = start_core(is_hosted)
        self._relay = Relay(self._core.channel, self._core.settings["probe_interval_s"])
        framework.prepare_listener(tls, self._relay.adopt)
        framework.hub.spawn(self._serve)

    def _serve(self) -> None:
        try:
            self._relay.run()
        except Exception:
            # The framework would log it and carry on, with every switch unheard.
            self.logger.exception("internal error")
            leave(ENVIRONMENT)
        self._core.exit_with_it()

    @framework.on_state_change
    def _state_changed(self, event: Any) -> None:
        self._relay.state_changed(event.datapath, event.state)
