"""The archive format: arrays, tables and plain values in a ZIP file, without pickle."""
