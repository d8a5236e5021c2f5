"""The burst of a flow's meter, where the request does not give one."""

from qos_app.calculus.curves import JUMBO_FRAME_BYTES

# A meter drops every frame that is larger than its burst.
OFFLOADED_FRAME_BYTES = 66_000  # the kernel meters 64 KiB that a sender has yet to cut up as one
# A meter drops and does not queue, so TCP needs the bucket to tide it over a round trip and a
# time-out. This keeps it above 90% of its rate at round trips of up to 200 ms.
TCP_BURST_S = 0.7
DATAGRAM_BURST_S = 0.1
GUARANTEED_BURST_S = 0.01
MAX_BURST_BYTES = (2**32 - 1) * 125  # OpenFlow counts it in kilobits, in 32 bits


def default_burst_bytes(
    bandwidth_mbps: float, protocol: str | None, has_delay_bound: bool, guarantee: bool = False
) -> int:
    """Every burst adds to the worst case of others, so flows that care for delay get little."""
    if guarantee:
        seconds, least = GUARANTEED_BURST_S, JUMBO_FRAME_BYTES
    elif protocol in ("udp", "icmp"):
        seconds = DATAGRAM_BURST_S
        least = JUMBO_FRAME_BYTES if has_delay_bound else OFFLOADED_FRAME_BYTES
    else:
        seconds, least = TCP_BURST_S, OFFLOADED_FRAME_BYTES
    return max(least, round(bandwidth_mbps * 125_000 * seconds))
