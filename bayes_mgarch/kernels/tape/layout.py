"""The positions of the fields in the integer arrays that Python shares with the interpreter.

Compiled code cannot read Python objects, so instructions and their header are rows of integers.
A slot is a position in the array of values, and the same position in the array of adjoints.
"""

#: The number of integers in one instruction.
INSTRUCTION_LENGTH = 5
#: Every instruction begins with its opcode.
OPCODE = 0

# A scalar instruction continues with the slot of its result and the slots of three operands.
RESULT = 1
OPERAND_A = 2
OPERAND_B = 3
OPERAND_C = 4

# A call continues with the addresses of its code in each direction, and of its table of arguments.
FORWARD_ADDRESS = 1
BACKWARD_ADDRESS = 2
ARGUMENTS_ADDRESS = 3

# The header gives the number of instructions, their address, and the slot of the first output.
HEADER_N_INSTRUCTIONS = 0
HEADER_CODE_ADDRESS = 1
HEADER_RESULT_SLOT = 2
#: From this position on, pairs of a start and a stop give the ranges of adjoints to clear.
HEADER_RANGES = 3
#: This negative value follows the last range.
END_OF_RANGES = -1
