from cprsignal.io.draft import Draft, notices_of


def test_what_several_files_left_out_is_added_up_even_where_the_counts_are_equal():
    drafts = [Draft(notices=["The unit was assumed."]) for _ in range(3)]
    for draft, count in zip(drafts, (1200, 53, 53), strict=True):
        draft.count_left_out("Other events", count)
    assert notices_of(drafts) == ["The unit was assumed.", "Other events were left out: 1,306."]
