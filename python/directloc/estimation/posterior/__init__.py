"""From the fit of a clean world to what may be believed of a real one."""
