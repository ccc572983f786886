"""Results as a web page: the views that stored designs and a live search share."""
