"""How a stage is run: in passes, for one problem or for blocks of them."""
