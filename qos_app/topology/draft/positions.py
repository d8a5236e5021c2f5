"""Where nodes are: on the globe, or only in a drawing."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

EARTH_RADIUS_KM = 6371.0
# So many places, all at whole degrees, are a grid and no map.
_GRID_POINTS = 10


def settle(
    nodes: Mapping[str, dict[str, Any]], links: Sequence[Any], geographic: bool
) -> list[str]:
    """Make x and y longitude and latitude if they are that, and return the remarks.

    topohub measures each link along the globe even if its ends are pixels. Such distances go.
    """
    placed = {node: at for node, at in nodes.items() if "x" in at and "y" in at}
    points = {(at["x"], at["y"]) for at in placed.values()}
    grid = len(points) >= _GRID_POINTS and all(x % 1 == y % 1 == 0 for x, y in points)
    if not grid and all(abs(x) <= 180 and abs(y) <= 90 for x, y in points):
        for values in placed.values() if geographic else ():
            lon, lat = values.pop("x"), values.pop("y")
            if lon or lat:  # 0, 0 is how these formats say "not known"
                values.update(lat=lat, lon=lon)
        return []

    def measured_as_degrees(link: Any) -> bool:
        if not ("distance" in link.values and link.src in placed and link.dst in placed):
            return False
        ends = ({"lon": placed[end]["x"], "lat": placed[end]["y"]} for end in link[:2])
        return math.isclose(link.values["distance"], great_circle_km(*ends) or 0, rel_tol=0.01)

    remark = "the positions are points of a drawing, not of the globe"
    if links and all(map(measured_as_degrees, links)):
        for link in links:
            del link.values["distance"]
        return [f"{remark}, so the distances between them were not used"]
    return [f"{remark}, and give no delays"] if geographic else []


def great_circle_km(a: Mapping[str, Any], b: Mapping[str, Any]) -> float | None:
    if not ("lat" in a and "lon" in a and "lat" in b and "lon" in b):
        return None
    lat_a, lat_b, east = map(math.radians, (a["lat"], b["lat"], b["lon"] - a["lon"]))
    haversine = math.sin((lat_b - lat_a) / 2) ** 2
    haversine += math.cos(lat_a) * math.cos(lat_b) * math.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(abs(haversine))))
