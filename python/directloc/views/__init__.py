"""Shows fixes: the live map, the web page, status lines and saved plots."""
