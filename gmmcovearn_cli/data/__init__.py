"""From a file or a DataFrame to blocks of people."""
