"""The Streamable HTTP transport in front. Imported only by `serve --http`."""
