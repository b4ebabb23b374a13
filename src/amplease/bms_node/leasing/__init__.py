"""Who holds which grant, and the leases under which their loads may be on."""
