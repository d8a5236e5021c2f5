"""The dashboard in headless Chromium, before a real lab."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from qos_app.lab import Lab
from tests.api.scene import BOUND_MS, CHEAP, FAST, PAIR, diamond_graph, request
from tests.model.process import ControllerProcess
from tests.model.rig import Rig
from tests.support import wait_for

TOKEN, READ_TOKEN = "write-7f3a9c", "read-51be02"
PATIENCE_MS = 60_000
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which(playwright.chromium.executable_path)
        if not path:
            pytest.skip("Chromium is missing: apt install chromium, or playwright install chromium")
        expect.set_options(timeout=PATIENCE_MS)
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def lab():
    with Lab(
        diamond_graph(), env={"QOS_API_TOKEN": TOKEN, "QOS_API_READ_TOKEN": READ_TOKEN}
    ) as lab:
        yield lab


@pytest.fixture
def blank(browser):
    """A page that may raise no error, and load nothing from another machine."""
    faults = []
    with browser.new_page(viewport={"width": 1440, "height": 900}) as page:
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda call: "://127.0.0.1:" in call.url or faults.append(call.url))
        yield page
    assert faults == []


@pytest.fixture
def page(blank, lab):
    lab.wait_ready()
    blank.goto(lab.controller.url)
    sign_in(blank, TOKEN)
    expect(blank.locator("#counts")).to_contain_text("8 directed links")
    yield blank
    for flow in lab.api.items("/v1/flows"):
        lab.api.delete(f"/v1/flows/{flow['id']}")


def sign_in(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")


def ask(page, **fields):
    for name, value in (PAIR | fields).items():
        page.fill(f"#request [name={name}]", str(value))
    page.keyboard.press("Tab")


def wait_until_drawn(page, selector, switches):
    """Wait until the map's elements of this kind join exactly these switches."""
    script = """selector => document.getElementById("map")._cyreg.cy
        .edges(selector).connectedNodes().map(node => node.id())"""
    wait_for(lambda: sorted(page.evaluate(script, selector)) == switches, f"{selector} on the map")


def test_a_flow_is_requested_and_its_path_changes_when_a_link_is_cut(page, lab):
    ask(page, name="voice", max_delay_ms=999)
    expect(page.locator("#outcome")).to_contain_text("s1 → s2 → s4")
    wait_until_drawn(page, ".path", CHEAP)
    assert lab.api.items("/v1/flows") == []

    page.get_by_role("button", name="Admit flow").click()
    expect(page.locator("#detail p.path")).to_have_text("s1 → s2 → s4")
    expect(page.locator("#flows tbody tr")).to_contain_text("active")
    assert lab.host("h1").ping(lab.host("h4")).min_ms > 2 * BOUND_MS

    lab.link("s1", "s2").cut()
    try:
        expect(page.locator("#detail p.path")).to_have_text("s1 → s3 → s4")
        wait_until_drawn(page, ".path", FAST)
        wait_until_drawn(page, ".down", CHEAP[:2])
        expect(page.locator("#history")).to_contain_text("moved")
        expect(page.locator("#feed")).to_contain_text("link down s1 to s2")
        assert lab.host("h1").ping(lab.host("h4")).min_ms < 2 * BOUND_MS
    finally:
        lab.link("s1", "s2").restore()

    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Remove").click()
    expect(page.locator("#flows")).to_contain_text("No flows yet")


def test_picking_from_the_frontier_sets_a_bound_that_gives_that_path(page, lab):
    wait_for(
        lambda: len(lab.api.post("/v1/frontier", PAIR)["items"]) == 2, "a frontier", timeout=120
    )
    ask(page)
    expect(page.locator("#frontier-points [aria-pressed=true]")).to_contain_text("cost 2")
    fast = page.get_by_role("button", name="cost 20")
    delay_ms = float(fast.inner_text().split()[0])
    fast.click()
    assert delay_ms < float(page.input_value("[name=max_delay_ms]")) < BOUND_MS
    page.fill("[name=max_delay_ms]", str(BOUND_MS))  # out of the reach of a busy machine's noise
    expect(fast).to_have_attribute("aria-pressed", "true")
    wait_until_drawn(page, ".path", FAST)


def test_a_refusal_is_explained_and_its_offer_is_admitted(page, lab):
    ask(page, bandwidth_mbps=500)
    expect(page.locator("#outcome")).to_contain_text("No path has more than 20 Mbit/s free")
    page.get_by_role("button", name="Try bandwidth 20 Mbit/s").click()
    expect(page.get_by_role("button", name="Admit flow")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#detail")).to_be_visible()
    assert [flow["request"]["bandwidth_mbps"] for flow in lab.api.items("/v1/flows")] == [20]


def test_names_stay_text_and_a_backup_is_drawn(page, lab):
    lab.api.put("/v1/flows/odd", request(name=MARKUP, protect=True))
    page.get_by_role("button", name=MARKUP).click()
    expect(page.locator("#detail-title")).to_have_text(MARKUP)
    expect(page.locator("#feed")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    wait_until_drawn(page, ".backup", FAST)


def test_a_guaranteed_flow_shows_its_worst_case_and_can_be_traced(page, lab):
    page.get_by_label("Guarantee the delay").check()
    ask(page, max_delay_ms=900, bandwidth_mbps=1)
    page.get_by_role("button", name="Admit flow").click()
    expect(page.get_by_role("row", name="guaranteed")).to_contain_text(re.compile(r"Worst case\d"))
    expect(page.locator("#flows td.delay")).to_have_text([re.compile(r"\d ms")] * 2 + ["900.0 ms"])

    page.get_by_role("button", name="Trace").click()
    expect(page.locator("#trace-result")).to_contain_text("Forward: delivered, as intended")
    lab.switch("s4").ofctl("add-flow", "cookie=7,priority=9000,udp,actions=drop")
    try:
        page.get_by_role("button", name="Trace").click()
        expect(page.locator("#trace-result")).to_contain_text("rule on s4: table 0, priority 9000")
    finally:
        lab.switch("s4").ofctl("del-flows", "cookie=7/-1")


def test_the_form_says_whom_a_priority_displaces_and_can_schedule(page, lab):
    lab.api.put("/v1/flows/bulk", request(1, bandwidth_mbps=15, protect=True))
    page.get_by_text("Times, burst and backup").click()
    page.get_by_label("The backup shares no").select_option("node")
    ask(page, bandwidth_mbps=15, priority=3)
    expect(page.locator("#outcome")).to_contain_text("It would displace bulk.")
    ask(page, starts_at="2100-01-01T12:00", burst_bytes=20000)
    page.get_by_role("button", name="Admit flow").click()
    expect(page.locator("#detail-facts")).to_contain_text("starts 01/01/2100, 12:00:00")
    [flow] = lab.api.items("/v1/flows?state=scheduled")
    asked = {"priority": 3, "protect": True, "diversity": "node", "burst_bytes": 20000}
    assert asked.items() <= flow["request"].items()


def test_links_and_flows_without_priority_say_so(blank, tmp_path):
    with Rig("diamond", tmp_path, prepare=lambda net: net.set_queues(0)) as rig:
        rig.api.put("/v1/flows/v", PAIR)
        blank.goto(f"{rig.url}/#flow=v")
        expect(blank.locator("#flows .pill")).to_have_text("no priority")
        expect(blank.locator("#detail-facts")).to_contain_text("has no priority queue")
        wait_until_drawn(blank, ".no-priority", sorted({*CHEAP, *FAST}))


def test_a_page_just_opened_shows_the_recent_past(page, lab):
    lab.api.put("/v1/flows/early", request(max_delay_ms=999))
    wait_for(lambda: len(lab.api.items("/v1/flows/early/delays")) >= 2, "two samples")
    page.goto("about:blank")
    with page.expect_response("**/v1/flows/early/delays") as first_answer:
        page.goto(f"{lab.controller.url}/#flow=early")
    assert len(first_answer.value.json()["items"]) >= 2
    expect(page.locator("#feed")).to_contain_text("flow admitted early")


@pytest.mark.parametrize("width", [1920, 1366, 1280, 1024, 400])
def test_no_margin_is_cut_off(page, lab, width):
    page.set_viewport_size({"width": width, "height": 768})
    lab.api.put("/v1/flows/wide", request(max_delay_ms=999, max_jitter_ms=999, max_hops=9))
    expect(page.locator("#flows .margin")).to_have_count(3)
    overhang = """margin => margin.getBoundingClientRect().right - Math.min(
        ...["td", "#flows"].map(box => margin.closest(box).getBoundingClientRect().right))"""
    assert all(margin.evaluate(overhang) <= 0 for margin in page.locator("#flows .margin").all())


def test_it_works_by_keyboard_and_keeps_the_focus_through_updates(page, lab):
    lab.api.put("/v1/flows/m", request(1))
    page.get_by_role("button", name="m", exact=True).focus()
    lab.api.put("/v1/flows/a", request(2))
    expect(page.locator("#flows tbody tr")).to_have_count(2)
    page.keyboard.press("Enter")
    expect(page.locator("#detail-title")).to_have_text("m")
    page.keyboard.press("Escape")
    expect(page.locator("[name=src]")).to_be_focused()

    page.get_by_label("Find a switch").fill("s4")
    page.keyboard.press("Enter")
    expect(page.locator("#inspector")).to_be_focused()
    expect(page.locator("#inspector")).to_contain_text("10.0.0.4")
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("[name=dst]")).to_have_value("10.0.0.4")


def test_a_wrong_token_is_asked_for_again_and_the_read_token_only_looks(blank, lab):
    blank.goto(lab.controller.url)
    sign_in(blank, "wrong")
    expect(blank.locator("#token-error")).to_contain_text("not this controller's token")
    sign_in(blank, READ_TOKEN)
    ask(blank)
    expect(blank.locator("#outcome")).to_contain_text("Preview")
    blank.get_by_role("button", name="Admit flow").click()
    expect(blank.locator("#outcome")).to_contain_text("may read, but not change")


def test_it_says_when_there_is_no_controller_or_no_switch(blank, tmp_path):
    with ControllerProcess(tmp_path) as controller:
        blank.goto(controller.start().url)
        expect(blank.get_by_text("No switch is connected")).to_be_visible()
        controller.kill()
        expect(blank.locator("#banner")).to_contain_text("does not answer")
        controller.start()
        expect(blank.locator("#connection")).to_have_text("Live")
        expect(blank.locator("#banner")).to_be_hidden()


def test_the_api_page_works_offline(blank, lab):
    blank.goto(f"{lab.controller.url}/docs")
    expect(blank.get_by_text("/v1/flows/batch")).to_be_visible()
