# A proc is a rank, a launcher, or a child of either. Only states with a failure mode can be blamed.
facts:
  hang_after:   {type: mgtt.float, probe: {cost: low}}     # seconds
  seen:         {type: mgtt.bool, probe: {cost: low}}      # its end is known, or its agent answers
  ended:        {type: mgtt.bool, probe: {cost: low}}      # or has begun to end
  signal:       {type: mgtt.string, probe: {cost: low}}    # what ended it, or none
  error:        {type: mgtt.string, probe: {cost: low}}    # the kind of its exception in places.yaml, own, or none
  oom_killed:   {type: mgtt.bool, probe: {cost: low}}      # a kill counter rose as it got SIGKILL
  failed_first: {type: mgtt.bool, probe: {cost: medium}}   # no earlier failure, hang or launcher accounts for its failure
  schedule:     {type: mgtt.string, probe: {cost: medium}} # running, sleeping, disk_sleep, stopped, traced or frozen
  stack:        {type: mgtt.string, probe: {cost: medium}} # what it waits for: peers, child, work, or own for none of these
  spinning:     {type: mgtt.bool, probe: {cost: medium}}
  still_for:    {type: mgtt.float, probe: {cost: high}}    # seconds since it moved data or moved through its code
  awaited_for:  {type: mgtt.float, probe: {cost: high}}    # seconds for which others have waited for it
  outvoted:     {type: mgtt.bool, probe: {cost: high}}     # every rank waits, and most of them in another call
  left_early:   {type: mgtt.bool, probe: {cost: high}}     # it exited with no error, and peers lost it or wait for it
  slowdown:     {type: mgtt.ratio, probe: {cost: high}}    # the share of the others' time that goes on waiting for it
  no_room:      {type: mgtt.bool, probe: {cost: high}}     # it is at fault, and a file system that it writes to is full

states:
  oom_killed:
    when: failed_first == true & oom_killed == true
    advice: Raise the job's memory limit, or cut batch size, loader workers or prefetching. dmesg has the kernel's account.
  killed:
    when: >-
      failed_first == true & (error == cancelled | error == none & signal != none &
      signal != SIGSEGV & signal != SIGABRT & signal != SIGBUS & signal != SIGFPE & signal != SIGILL)
    advice: Find who sent the signal. Look in the scheduler's log for a time limit or preemption, and in dmesg.
  crashed:
    when: failed_first == true
    advice: '"meshadmin get {name}" leads to its traceback and last output. For a fatal signal, run again with PYTHONFAULTHANDLER=1.'
  exited_early:
    when: left_early == true
    advice: Look for a return or exit that only this rank reaches, and for ranks with unequal numbers of batches.
  frozen:
    when: (schedule == stopped | schedule == traced | schedule == frozen) & still_for >= hang_after & awaited_for >= hang_after
    advice: If nobody meant to stop it, "kill -CONT {pid}" on {host}, detach the debugger or thaw its cgroup.
  io_wait:
    when: schedule == disk_sleep & still_for >= hang_after & awaited_for >= hang_after
    advice: Read /proc/{pid}/stack and dmesg on {host}, and check the file system or device. No signal can end this sleep.
  spinning:
    when: (stack == own | stack == child) & spinning == true & still_for >= hang_after & awaited_for >= hang_after
    advice: Check what should end the loop at that line. "meshadmin stacks {name} --native" shows whether it spins in C.
  blocked:
    when: (stack == own | stack == child) & still_for >= hang_after & awaited_for >= hang_after
    advice: Check what that line waits for. "meshadmin stacks {name}" shows its other threads, one of which may hold a lock.
  mismatched:
    when: outvoted == true
    advice: Compare the calls with "meshadmin stacks", and look for a branch on rank or on data before them.
  slow:
    when: slowdown > 0.5
    advice: Check {host} for throttling, a busy neighbour or a slow disk, and this rank's share of the data. "meshadmin profile" shows where its time goes.
  unseen:
    when: seen == false
  ended:
    when: ended == true
  waiting:
    when: stack == peers & still_for >= hang_after
  running: {}

default_active_state: running

failure_modes:
  oom_killed:   {can_cause: [lost_peer]}
  killed:       {can_cause: [lost_peer]}
  crashed:      {can_cause: [lost_peer]}
  exited_early: {can_cause: [lost_peer, stall]}
  frozen:       {can_cause: [stall]}
  io_wait:      {can_cause: [stall]}
  spinning:     {can_cause: [stall]}
  blocked:      {can_cause: [stall]}
  mismatched:   {can_cause: [stall]}
  slow:         {can_cause: [drag]}
