"""From results to findings, and the reports that offer them."""
