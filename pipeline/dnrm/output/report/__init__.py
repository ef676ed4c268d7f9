"""The HTML report: Python gathers plain values, and the scripts in `assets` draw them as SVG."""
