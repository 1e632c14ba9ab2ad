budget: { daily: 2 GB, monthly: 20 GB }
