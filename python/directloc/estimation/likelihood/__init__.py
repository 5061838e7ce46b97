"""The method `ml`, which also gives every other method its count and its error."""
