"""Reading and writing, importers, seeded generators and the bundled cases."""
