benchmark: BraninCurrin   # replaced by each task
budget: {cost: 1000}
