//go:build linux && !cgo

#include "textflag.h"

DATA	_cgo_init+0(SB)/8, $preflight<>(SB)
GLOBL	_cgo_init(SB), NOPTR, $8

GLOBL	limit<>(SB), NOPTR, $16

// The runtime's rt0_go calls this, and keeps argc and argv in its frame.
TEXT preflight<>(SB), NOSPLIT|NOFRAME, $0
	MOVD	$·needs(SB), R9
next:
	LDP.P	16(R9), (R0, R10)
	CBZ	R10, proceed
	MOVD	$limit<>(SB), R1
	MOVD	$163, R8	// getrlimit
	SVC
	CBNZ	R0, next
	MOVD	limit<>(SB), R0
	CMP	R10, R0
	BHS	next

	MOVW	24(RSP), R9	// argc
	MOVD	32(RSP), R10	// argv
	CMP	$2, R9
	BLT	proceed
	MOVD	8(R10), R0
	MOVWU	(R0), R0
	MOVD	$0x006e7572, R1	// "run\0"; the name of the program follows the last argument in memory
	CMP	R1, R0
	BNE	proceed

	// Three more arguments go in front of ours. The runtime has yet to use the stack below its frame.
	ADD	R9<<3, R10, R2
	ADD	$8, R2	// the environment
	SUB	$16, RSP, R1
copy:
	MOVD	(R10)(R9<<3), R0
	MOVD.W	R0, -8(R1)
	SUBS	$1, R9
	BGE	copy
	MOVD	·script(SB), R0
	MOVD.W	R0, -8(R1)
	MOVD	·shellOption(SB), R0
	MOVD.W	R0, -8(R1)
	MOVD	·shell(SB), R0
	MOVD.W	R0, -8(R1)
	MOVD	$221, R8	// execve; with no shell, we try our luck
	SVC

proceed:
	RET
