"""Tables, plots and the HTML page, made from saved results."""
