"""The service around the library: config, ingest, pipeline, API, history and command line."""
