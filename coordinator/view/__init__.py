"""A record for the eye and for other programs: the page, its server, figures and exports."""
