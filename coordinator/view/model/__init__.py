"""What the page and the figures draw.

view_model.py puts together the verdict's text, the changes of roster (timeline.py), and the plots.
plot.py makes a plot, from the rounds of one call (attempt.py), a program's calls (track.py) or its
log (logged.py), with the messages sent (traffic_series.py). story.py joins the plots of successive
rosters, axes.py gives them their axes, and layout.py places the agents in a drawing of the network,
or motion.py if they move. seconds.py has the traffic by time, and endings.py what programs
returned. presence.py says how much of a run that is still going on can be shown.
"""
