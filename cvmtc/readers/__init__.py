"""Every file format, one a module. `formats` picks among those of finite models."""
