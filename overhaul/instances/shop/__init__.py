"""Imports the models of SINTEF's SHOP, from its YAML and ASCII formats."""

from overhaul.instances.shop.importer import Imported, import_shop

__all__ = ["Imported", "import_shop"]
