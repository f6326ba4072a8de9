"""Self-contained HTML pages. Users' text goes only into escaped HTML, never into a chart."""
