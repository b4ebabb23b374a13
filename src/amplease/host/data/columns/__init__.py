"""Finding a table's header, and recognising its columns and their units."""
