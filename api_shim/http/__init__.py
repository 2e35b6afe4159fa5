"""What routes, pages and the panel share: the request context, authentication, errors and rendering."""
