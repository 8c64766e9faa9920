"""What a design computes from raw columns: quantities, groupings, the response."""
