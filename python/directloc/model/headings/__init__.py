"""Which way a vehicle points: from its direction of travel, and from logged headings."""
