//go:build linux && !cgo

#include "textflag.h"

DATA	_cgo_init+0(SB)/8, $preflight<>(SB)
GLOBL	_cgo_init(SB), NOPTR, $8

GLOBL	threadStorage<>(SB), NOPTR, $64
GLOBL	limit<>(SB), NOPTR, $16

// The runtime's rt0_go calls this, and keeps argc and argv in its frame.
TEXT preflight<>(SB), NOSPLIT|NOFRAME, $0
	LEAQ	·needs(SB), R8
next:
	MOVQ	8(R8), R9
	TESTQ	R9, R9
	JZ	proceed
	MOVQ	0(R8), DI
	ADDQ	$16, R8
	LEAQ	limit<>(SB), SI
	MOVL	$97, AX	// getrlimit
	SYSCALL
	TESTQ	AX, AX
	JNZ	next
	CMPQ	limit<>(SB), R9
	JCC	next

	MOVLQSX	32(SP), R8	// argc
	MOVQ	40(SP), SI	// argv
	CMPQ	R8, $2
	JLT	proceed
	MOVQ	8(SI), AX
	CMPL	(AX), $0x006e7572	// "run\0"; the name of the program follows the last argument in memory
	JNE	proceed

	// Three more arguments go in front of ours. The runtime has yet to use the stack below its frame.
	LEAQ	8(SI)(R8*8), DX	// the environment
	MOVQ	SP, DI
copy:
	SUBQ	$8, DI
	MOVQ	(SI)(R8*8), AX
	MOVQ	AX, (DI)
	DECQ	R8
	JGE	copy
	LEAQ	-24(DI), SI
	MOVQ	·shell(SB), DI
	MOVQ	DI, 0(SI)
	MOVQ	·shellOption(SB), AX
	MOVQ	AX, 8(SI)
	MOVQ	·script(SB), AX
	MOVQ	AX, 16(SI)
	MOVL	$59, AX	// execve; with no shell, we try our luck
	SYSCALL

proceed:
	// The runtime expects the C library to have given the thread its storage.
	MOVQ	$0x1002, DI	// ARCH_SET_FS
	LEAQ	threadStorage<>+32(SB), SI
	MOVL	$158, AX	// arch_prctl
	SYSCALL
	RET
