"""Pictures of networks and of results."""

from qos_app.topology.draw.figures import chart, check_file, frontier_figure, map_figure, save

__all__ = ["chart", "check_file", "frontier_figure", "map_figure", "save"]
