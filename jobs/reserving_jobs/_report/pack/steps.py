"""The steps of the movements, in the words and the order of the report."""

STEPS = {
    "change_of_system": "Change of system",
    "changed_program": "Another version of the program",
    "change_of_scope": "Lines added, dropped or moved",
    "payments": "Paid on earlier accidents",
    "new_accident_periods": "New accidents",
    "re_estimation": "Re-estimation",
    "hold_released": "Hold released",
    "changed_assumptions": "Changed assumptions",
    "restated_history": "Restated history",
    "exchange_rates": "Exchange rates",
    "indexation": "Indexation",
    "recoveries": "Recoveries",
    "ceded_ultimate": "Change in the ceded ultimate",
    "ceded_change_of_system": "Ceded by the change of system",
    "ceded_changed_program": "Ceded by another version of the program",
    "ceded_change_of_scope": "Ceded on lines added, dropped or moved",
    "unwinding": "Unwinding of the discount",
    "discount_change_of_system": "Discount by the change of system",
    "discount_on_changes": "Discount on the steps above",
    "change_of_rates": "Change of interest rates",
    "translation": "Converting portfolios",
    "not_published": "Portfolios not published",
    "not_analysed": "Months without movements",
}
# The unwinding opens the account, since it is that of the opening reserve.
STEP_ORDER = sorted(STEPS, key=lambda step: step != "unwinding")
