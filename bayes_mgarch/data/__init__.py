"""Reading files and checking returns. Nothing here imports PyMC."""
