"""The one interface through which functions of fitted models reach them."""
