"""Results as a web page: the views that a saved file and the explorer share."""
