"""The dictionaries and data files of the U.S. Census Bureau's CSPro."""
