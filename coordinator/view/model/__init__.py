"""What the page and the figures draw.

view_model.py puts together the verdict's text, the changes of roster (timeline.py), and the plots.
plot.py makes a plot, from the rounds of one call (attempt.py) or from a program's calls (track.py),
with the messages sent (traffic_series.py). story.py joins the plots of successive rosters, and
places the agents in a drawing of the network (layout.py).
"""
