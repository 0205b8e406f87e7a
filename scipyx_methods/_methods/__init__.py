"""One short file for each public method: its documentation, its options and its parts."""
