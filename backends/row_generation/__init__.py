"""Row generation for continuous programs with a row for each of many scenarios, of which few matter at the optimum."""
