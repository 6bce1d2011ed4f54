"""Tables, from text, workbooks and pandas."""
