// Package engine finds the root cause of a failure in a graph of components.
//
// A [Spec] lists components, their [Type] and what each depends on. [Compile] checks it and returns a [Model].
// [Diagnose] asks a [Provider] for facts until it can write a [Report]. The engine does no I/O of its own.
//
// These rules decide every answer, whatever the strategy:
//
//   - EN-1: States match first to last. A component is failing if it breaks a healthy rule, is missing, or is in a
//     state other than the default that has a can_cause or a verdict. Only failing components are ever named.
//   - EN-2: A failing dependency explains a dependent if it can cause a label that the dependent's state is triggered
//     by, or that state lists no triggers. A missing dependency explains any state, and nothing explains it.
//   - EN-3: A root is a failing component that no dependency explains, once all of them have been examined. The
//     search looks through a dependency that could not be seen, as far as the states left open to it allow.
//   - EN-4: A state with a verdict is only a symptom, never a root. Unexplained, it is an open finding and gives its
//     verdict; stuck becomes inconclusive above a blind spot. A component whose facts rule out every state, the
//     default too, and that has no healthy rule to go by, is such a symptom, with the verdict stuck.
//   - EN-5: Unknown is never healthy. A blind spot counts against the verdict if the fact could make its component fail.
//   - EN-6: A component that is needed only through dependencies whose while is false is idle, and is never named.
package engine
