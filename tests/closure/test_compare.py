"""`diff` and `status`, in a shell that lacks what only the agent's client sets."""

from tests.harness import ANY_TOOL


def test_an_unset_secret_leaves_one_server_unstarted_and_the_rest_compared(space):
    needy, other = space.scripted("needy", config={"env": {"K": "${KEY}"}}), space.scripted("other")
    space.policy(ANY_TOOL)
    space.approve(env={"KEY": "k"})
    starts = len(needy.starts), len(other.starts)
    shown = space.run("diff").stdout
    assert "'needy' was not started" in shown and "variable KEY is not set" in shown
    assert (len(needy.starts), len(other.starts)) == (starts[0], starts[1] + 1)

    needy.code.write_text(needy.code.read_text() + "# changed\n")
    assert space.json("status")["tasks"][0]["changed"]
