"""Instances as Excel workbooks and folders of CSV files, and the sheets that plans share."""
