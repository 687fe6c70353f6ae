"""The mathematics: wiring, update rules, spectra and costs."""
