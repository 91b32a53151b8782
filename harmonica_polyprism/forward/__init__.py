"""The forward models: check input, call an engine, apply units. Import them from the top."""
