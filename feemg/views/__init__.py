"""PyVista scenes, Matplotlib figures and the HTML pages."""
