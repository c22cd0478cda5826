# Zhang (2021), section 5.5. The thesis's 9 stops earn 5.5% more than 12 age-based stops.
description: Corrective, age-based and condition-based maintenance, beside the optimum
instance: francis-unit
formulations: [cbom/corrective, cbom/age-based, cbom/window, cbom/exact]
show: [stops, expected_revenue, hours_over_limit]
