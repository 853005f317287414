"""The analyses of Xiong et al.'s paper on imagined speech."""
