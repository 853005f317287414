"""`experiment`: a grid of runs, on one computer or a cluster, and the tables that compare them."""
