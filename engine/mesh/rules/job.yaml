# A job is one attempt of one set of ranks. Its failing states are symptoms: each has a verdict, which
# is the answer only if no rank or host explains it.
facts:
  hang_after:       {type: mgtt.float, probe: {cost: low}}    # seconds
  failed_ranks:     {type: mgtt.int, probe: {cost: low}}
  unwatched_ranks:  {type: mgtt.int, probe: {cost: low}}      # counted in the world size, seen by no agent that answers
  unfolding:        {type: mgtt.bool, probe: {cost: medium}}  # a rank that seems alive may yet turn out to have failed first
  unread_ranks:     {type: mgtt.int, probe: {cost: medium}}   # standing still, with a stack that cannot be read
  waiting_ranks:    {type: mgtt.int, probe: {cost: high}}     # in a wait for other ranks that has not just ended
  waited_for:       {type: mgtt.float, probe: {cost: high}}   # the longest such wait, in seconds
  working_ranks:    {type: mgtt.int, probe: {cost: high}}     # moving data, or moving through their code
  pausing_ranks:    {type: mgtt.int, probe: {cost: high}}     # waited for, and still for less than hang_after
  motionless_ranks: {type: mgtt.int, probe: {cost: high}}     # waited for, and still for hang_after
  slowdown:         {type: mgtt.ratio, probe: {cost: high}}   # the largest of its ranks'

states:
  failed:
    when: failed_ranks > 0 & unfolding == false & unwatched_ranks == 0
    verdict: stuck
    advice: Read the failed ranks' last output with "meshadmin tree" and "meshadmin get", and check the network between their hosts.
  failing:
    when: failed_ranks > 0
    verdict: inconclusive
  stalled:
    when: waited_for >= hang_after & (motionless_ranks > 0 | working_ranks == 0 & pausing_ranks == 0 & unwatched_ranks == 0 & unread_ranks == 0)
    verdict: stuck
    advice: Compare the ranks with "meshadmin stacks --native". If they agree, check links, switches and devices (dmesg, nvidia-smi).
  dragging:
    when: slowdown > 0.5
    verdict: stuck
  partly_seen:
    when: unwatched_ranks > 0 | unread_ranks > 0
    verdict: inconclusive
  waiting:
    when: waiting_ranks > 0 & working_ranks == 0
    verdict: inconclusive
    advice: Ask again later, or give a shorter --hang-after.
  running: {}

default_active_state: running
