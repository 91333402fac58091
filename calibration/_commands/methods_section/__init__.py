"""The Methods section of a fit's report, written from the study and from what the fit recorded."""
