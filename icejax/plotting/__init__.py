"""Drawing arrays. Matplotlib is imported when the first picture is drawn."""
