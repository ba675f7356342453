"""What makes the manual: the parts that come from the code, the pictures, and the site."""
