"""From the forms in which people have their models to a scenario tree."""
