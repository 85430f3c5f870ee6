"""The spline method: search a surface fitted to a tail measure."""
